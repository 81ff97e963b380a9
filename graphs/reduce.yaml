# Keep a few key frames whole and shrink the rest. Write it to a .mkv or .ts file.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  reduce: {type: reduce, input: decode}
  encode: {type: encode, input: reduce, url: "${output}"}
