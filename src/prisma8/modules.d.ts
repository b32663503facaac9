// As much of Prisma 8 as we name, so that building this package does not need it.
declare module '@prisma/orm-postgres/components/runtime' {
  export class AsyncIterableResult {
    constructor(rows: AsyncIterable<unknown>)
    [Symbol.asyncIterator](): AsyncGenerator<unknown>
  }
  export function defineAnnotation<Value>(): (options: { namespace: string; applicableTo: string[] }) => {
    (value: Value): object
    readonly namespace: string
    read(activity: object): Value | undefined
  }
}

declare module '@prisma/orm-postgres/family-runtime' {
  export class SqlRuntimeBase {}
  export const activitySource: unique symbol
}

declare module '@prisma/orm-postgres/orm-client' {
  export class Collection {}
  export function orm(options: { runtime: object; context: object; collections: object }): object
}

declare module '@prisma/orm-postgres/relational-core/ast' {
  export class RawExpr {
    constructor(options: { parts: [] })
    readonly kind: string
  }
  export class SelectAst {
    static noFrom(): SelectAst
  }
}
