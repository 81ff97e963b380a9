# As restore, and a dark scene is lifted to a natural brightness. `restore --brighten` does the same.
version: 1
nodes:
  decode: {type: decode, url: "${input}"}
  conceal: {type: conceal, input: decode}
  denoise:
    type: denoise
    input: conceal
    deblock: true
    least_sigma: 2
    best_up_to_megapixels: 0.25
    brighten: true
  exposure: {type: exposure, input: denoise}
  encode: {type: encode, input: exposure, url: "${output}", follow_input: true}
