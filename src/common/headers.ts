/** Lower-case names, on an object without a prototype. Repeated headers are joined. */
export type RequestHeaders = Readonly<Record<string, string | undefined>>;
/** Like a request's, but `set-cookie` is a list, as its values cannot be joined. */
export type ResponseHeaders = RequestHeaders & { readonly 'set-cookie'?: readonly string[] };
