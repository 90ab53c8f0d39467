// `portico plugin build` puts this around each hook. A hook's error must be text, so an Error that
// nothing catches would otherwise end the call with no word of its cause.

/**
 * @param {Record<string | symbol, Function>} hook
 * @returns {object}
 */
export function telling(hook) {
  /** @type {(name: string | symbol) => (...given: unknown[]) => unknown} */
  const wrap = (name) => (...given) => {
    try {
      return hook[name](...given);
    } catch (error) {
      throw error instanceof Error ? `${error}\n${error.stack}` : String(error);
    }
  };
  return new Proxy({}, { get: (_, name) => hook[name] && wrap(name) });
}
