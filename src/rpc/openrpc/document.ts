// The parts of an OpenRPC document (spec.open-rpc.org). Members that are not named here are there all the same.

/** JSON Schema, draft-07. */
export type JsonSchema = boolean | { readonly [keyword: string]: unknown };

/** A parameter or a result. */
export interface ContentDescriptor {
  readonly name: string;
  readonly summary?: string;
  readonly description?: string;
  readonly required?: boolean;
  readonly deprecated?: boolean;
  readonly schema: JsonSchema;
  readonly [member: string]: unknown;
}

export interface OpenRpcMethod {
  readonly name: string;
  readonly summary?: string;
  readonly description?: string;
  readonly deprecated?: boolean;
  readonly paramStructure?: 'by-name' | 'by-position' | 'either';
  readonly params: readonly ContentDescriptor[];
  /** Absent for a method that takes only notifications. */
  readonly result?: ContentDescriptor;
  readonly errors?: readonly { readonly code: number; readonly message: string; readonly data?: unknown }[];
  /** The schema of the params as a whole, where `params` cannot tell all of it. */
  readonly 'x-params-schema'?: JsonSchema;
  /** Whether it is followed with `rpc.subscribe`. `result` then describes each value. */
  readonly 'x-subscription'?: boolean;
  /** The names of the `:name` parts in the method's name. */
  readonly 'x-path-params'?: readonly string[];
  readonly [member: string]: unknown;
}

export interface OpenRpcDocument<Method = OpenRpcMethod> {
  readonly openrpc: string;
  readonly info: {
    readonly title: string;
    readonly version: string;
    readonly description?: string;
    readonly [member: string]: unknown;
  };
  readonly methods: readonly Method[];
  readonly components?: {
    readonly schemas?: Readonly<Record<string, JsonSchema>>;
    readonly [member: string]: unknown;
  };
  readonly [member: string]: unknown;
}
