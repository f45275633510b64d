const useEveryLayer = require('./use-every-layer.cjs');

const names = { ...require('finwire'), ...require('finwire/rpc'), ...require('finwire/cluster') };
useEveryLayer(names).then(console.log);
