# Add noise, compress and lose slices, to have something to restore.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  damage: {type: damage, input: decode, url: "${output}"}
