# Remove noise.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  denoise: {type: denoise, input: decode}
  encode: {type: encode, input: denoise, url: "${output}"}
