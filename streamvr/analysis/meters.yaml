version: 1
nodes:
  decode: {type: decode, url: "${input}", reconnect: false}
  conceal: {type: conceal, input: decode}
  sigma: {type: sigma, input: conceal}
  blockiness: {type: blockiness, input: sigma}
  mosquito: {type: mosquito, input: blockiness}
  niqe: {type: niqe, input: mosquito}
