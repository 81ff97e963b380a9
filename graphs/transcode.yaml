# Decode and encode, with no filter between.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  encode: {type: encode, input: decode, url: "${output}"}
