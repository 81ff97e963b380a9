# Repair lost slices, then denoise or deblock as far as the input needs.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  conceal: {type: conceal, input: decode}
  denoise: {type: denoise, input: conceal, deblock: true, least_sigma: 2}
  encode: {type: encode, input: denoise, url: "${output}"}
