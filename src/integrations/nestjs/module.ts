import {
  Dependencies,
  Module,
  type ArgumentsHost,
  type DynamicModule,
  type FactoryProvider,
  type InjectionToken,
  type ModuleMetadata,
  type NestModule,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common'
import { APP_INTERCEPTOR, HttpAdapterHost, ModulesContainer } from '@nestjs/core'
import { findCore, checkRouted, refuseKeyUnlessAmbient, type RoutedClient } from '../../core/api/routed-client.js'
import type { ClientLike } from '../../core/options/types.js'
import { Fields, invalid } from '../../core/shared/fields.js'
import { sessionMiddleware } from '../http/middleware.js'
import type { KeyFunction, TokenOptions } from '../http/options.js'
import { ContextScopes } from './context-scopes.js'
import { coverFieldResolvers } from './field-resolvers.js'
import { interceptMessages } from './message-handlers.js'

type Client = RoutedClient & ClientLike

interface CommonOptions extends TokenOptions {
  /** The token to inject the client by, usually a class that extends `ClientToken()`. */
  readonly provide: InjectionToken
  /**
   * The tenant or shard key. It needs `ambient: true`, and is called after guards, so it can read the user. `request` is
   * the HTTP request, also under GraphQL; a gateway's socket; or the context of a microservice's message.
   */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- the request's type depends on platform and guards
  readonly key?: KeyFunction<[request: any, host: ArgumentsHost]> | undefined
}

export interface RwSplitModuleOptions extends CommonOptions {
  readonly client: Client
}

export interface RwSplitModuleAsyncOptions extends CommonOptions {
  readonly imports?: ModuleMetadata['imports']
  readonly inject?: FactoryProvider['inject']
  readonly useFactory: FactoryProvider<Client>['useFactory']
}

const COMMON_KEYS = ['provide', 'key', 'cookie', 'header']

/** A global module that provides the client, opens a session for each request, and disconnects at shutdown. */
export class RwSplitModule {
  static forRoot(options: RwSplitModuleOptions): DynamicModule {
    const fields = new Fields(options, '', [...COMMON_KEYS, 'client'])
    const client = checkRouted(options.client)
    return createModule(fields, { ...options, useFactory: () => client })
  }

  static forRootAsync(options: RwSplitModuleAsyncOptions): DynamicModule {
    const fields = new Fields(options, '', [...COMMON_KEYS, 'imports', 'inject', 'useFactory'])
    if (!fields.function('useFactory')) throw invalid('useFactory', 'is missing: a function that returns the client')
    return createModule(fields, options)
  }
}

function createModule(fields: Fields, options: RwSplitModuleAsyncOptions): DynamicModule {
  const { provide, imports = [], inject = [], useFactory, cookie, header } = options
  if (!provide) throw invalid('provide', 'is missing: the class or token to inject the client by')
  const scopes = new ContextScopes(fields.function('key'))

  // A class for each call, so that an application can hold several clients.
  class RwSplitClientModule implements NestModule, OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown {
    /** Undefined where a test has put a stub in its place. */
    readonly #client: Client | undefined
    readonly #host: HttpAdapterHost
    readonly #modules: ModulesContainer
    readonly #detach: () => void

    constructor(client: Client, host: HttpAdapterHost, modules: ModulesContainer) {
      if (scopes.hasKey) refuseKeyUnlessAmbient(client)
      this.#client = findCore(client) && client
      this.#host = host
      this.#modules = modules
      this.#detach = interceptMessages(modules, scopes)
    }

    /** On the server itself, so that it covers guards and other middleware, whatever the global prefix. */
    configure(): void {
      if (this.#client) this.#host.httpAdapter.use(sessionMiddleware(this.#client, { cookie, header }))
    }

    async onModuleInit(): Promise<void> {
      await this.#client?.$connect()
    }

    onApplicationBootstrap(): void {
      coverFieldResolvers(this.#modules, scopes)
    }

    /** The last of the shutdown hooks, when the server has closed and providers have made their last queries. */
    async onApplicationShutdown(): Promise<void> {
      this.#detach()
      await this.#client?.$disconnect()
    }
  }
  Module({})(RwSplitClientModule)
  Dependencies(provide, HttpAdapterHost, ModulesContainer)(RwSplitClientModule)

  return {
    module: RwSplitClientModule,
    global: true,
    imports,
    providers: [
      { provide, inject, useFactory: async (...args: unknown[]) => checkRouted(await useFactory(...args)) },
      { provide: APP_INTERCEPTOR, useValue: scopes },
    ],
    exports: [provide],
  }
}
