export const seed = `
  INSERT INTO "User" (email, name, password, age, data) VALUES
    ('a@x', 'A', 'pa', 30, '{"tags": ["x"]}'), ('b@x', NULL, 'pb', 12, NULL), ('c@x', 'C', NULL, 50, '7');
  INSERT INTO "Post" (title, published, "authorId") VALUES ('First', true, 1), ('Second', false, 1), ('Third', true, 2)`

export const computed = {
  result: {
    user: { label: { needs: { email: true, age: true }, compute: (user: any) => `${user.email} (${user.age})` } },
  },
}

const adultsOnly = ({ args, query }: any) =>
  query({ ...args, where: { AND: [args.where ?? {}, { age: { gte: 18 } }] } })

export const hideMinors = { query: { user: { findMany: adultsOnly, findFirst: adultsOnly, count: adultsOnly } } }

/** The usual way to set row-level security state: a statement, then the query, in one batch on the client at hand. */
export const inBatch = (statement: string) => (client: any) =>
  client.$extends({
    query: {
      $allModels: {
        $allOperations: async ({ args, query }: any) =>
          (await client.$transaction([client.$executeRawUnsafe(statement), query(args)]))[1],
      },
    },
  })
