// Trades the token for a cookie. The address, which may name a camera, stays as it is.

import { byId, forgetToken, post, setText } from "./common.js";

const WRONG = "That is not this monitor’s token.";

if (forgetToken()) setText(byId("refusal"), "The token in that link is wrong, or from an earlier run.");

addEventListener("submit", async (event) => {
  event.preventDefault();
  const response = await fetch("./", post({ token: byId("token").value })).catch(() => null);
  if (response?.ok) return location.reload();
  setText(byId("refusal"), response && response.status < 500 ? WRONG : "streamvr does not answer.");
  byId("token").select();
});
