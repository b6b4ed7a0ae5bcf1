// The inverses of packing.py.

const bytesOf = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));

async function unpackIntegers(base64) {
  const stream = new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  const values = new Int32Array(count);
  for (let k = 0, sum = 0; k < count; k++) {
    const zigzag = bytes[k] | (bytes[count + k] << 8) | (bytes[2 * count + k] << 16) | (bytes[3 * count + k] << 24);
    sum += (zigzag >>> 1) ^ -(zigzag & 1);
    values[k] = sum;
  }
  return values;
}

async function unpackLayer(layer) {
  const codes = await unpackIntegers(layer.codes);
  layer.values = Float32Array.from(codes, (code) => (code ? Math.exp(layer.low + (code - 1) * layer.step) : NaN));
}

async function unpackTables() {
  tables.basis = new Float32Array(bytesOf(tables.basis).buffer);
  tables.scores = await unpackIntegers(tables.scores);
  tables.flags = await unpackIntegers(tables.flags);
  let count = 0;
  tables.ofCells = (await unpackIntegers(tables.mask)).map((hasTable) => (hasTable ? count++ : -1));
}

// The logs of one site's table, by column, duration and period.
function logsOf(site) {
  const { mean, basis, scores, flags } = tables;
  const logs = [...mean];
  for (let component = 0; component * mean.length < basis.length; component++) {
    const score = scores[component * flags.length + site];
    for (let entry = 0; entry < mean.length; entry++) logs[entry] += score * basis[component * mean.length + entry];
  }
  return logs;
}
