# Repair lost slices and pictures.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  conceal: {type: conceal, input: decode}
  encode: {type: encode, input: conceal, url: "${output}"}
