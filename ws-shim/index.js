// Each require is inside a try, where a bundler lets it be missing.
function load() {
  try {
    // A link to this folder leads into finwire, which may lie outside any node_modules.
    return require('../dist/cjs/ws/index.js');
  } catch (error) {
    if (error.code !== 'MODULE_NOT_FOUND') throw error;
  }
  try {
    // A copy of this folder finds finwire among the project's packages.
    return require('finwire/ws');
  } catch (cause) {
    throw new Error('This ws is the shim of finwire, and could not load finwire/ws', { cause });
  }
}

module.exports = load();
