# Remove blocking and mosquito noise.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  deblock: {type: deblock, input: decode}
  encode: {type: encode, input: deblock, url: "${output}"}
