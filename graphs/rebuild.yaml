# Restore what `reduce` wrote to its full size.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  rebuild: {type: rebuild, input: decode}
  encode: {type: encode, input: rebuild, url: "${output}"}
