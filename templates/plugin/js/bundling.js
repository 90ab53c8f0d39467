// How `portico plugin build` bundles a plugin. The host's interfaces stay outside, in the version that it builds with.
export default {
  plugins: [
    {
      name: "portico",
      /** @param {string} id */
      resolveId: (id) => (id.startsWith("portico:") ? { id: id.replace(/@1\.\d+\.\d+$/, "@$VERSION"), external: true } : null),
    },
  ],
};
