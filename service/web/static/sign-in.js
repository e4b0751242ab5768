// The sign-in page: trades the link's code, or the token, for this tab's key and the cookie that opens the page's files.

const ROOT = new URL(".", location.href).pathname;
const form = document.querySelector("form");
const input = document.getElementById("token");

function refuse(message) {
  form.hidden = false;
  document.getElementById("problem").textContent = message;
  input.setAttribute("aria-invalid", Boolean(message));
  input.focus();
}

/** Why a key was refused. It opens with its expiry, and then the id of the named token that bought it. */
function lapse(key) {
  const [expiry, tokenId] = key.split(".")[0].split("_");
  if (Date.now() >= 1000 * expiry) return "Your sign-in has expired.";
  return tokenId ? "Your token has been revoked, or the service's own has changed. Ask for a new one." : "The service's token has changed.";
}

/** As `key` in session.js, which this page cannot load. */
function forgetIfSignedOut() {
  const mark = localStorage.getItem(`${ROOT}signed-out`);
  if (mark === sessionStorage.getItem(`${ROOT}signed-out`)) return;
  for (const name of Object.keys(sessionStorage)) if (name.startsWith(ROOT)) sessionStorage.removeItem(name);
  if (mark) sessionStorage.setItem(`${ROOT}signed-out`, mark);
}

async function waitForService() {
  const silence = "The service does not answer.";
  refuse(silence);
  while (!(await fetch("healthz").catch(() => null))?.ok) await new Promise((resolve) => setTimeout(resolve, 1000));
  if (document.getElementById("problem").textContent === silence) refuse("");
}

async function signIn(secret, refusal) {
  if (!/^[ -~]+$/.test(secret)) return refuse(refusal);
  try {
    const response = await fetch("sign-in", { method: "POST", headers: { Authorization: `Bearer ${secret}` } });
    if (!response.ok) return refuse(response.status === 401 ? refusal : (await response.json()).detail);
    forgetIfSignedOut();
    sessionStorage.setItem(`${ROOT}key`, (await response.json()).key);
    if (!(await fetch("static/icon.svg")).ok) return refuse("The page needs cookies. Allow them for this address.");
  } catch {
    return waitForService();
  }
  if (location.pathname === `${ROOT}sign-in`) history.replaceState(null, "", sessionStorage.getItem(`${ROOT}wanted`) ?? ROOT);
  location.reload();
}

function start() {
  const code = new URLSearchParams(location.hash.slice(1)).get("code");
  history.replaceState(history.state, "", location.pathname + (code === null ? location.hash : ""));
  forgetIfSignedOut();
  const key = sessionStorage.getItem(`${ROOT}key`);
  if (code !== null) signIn(code, "This link has been used, or has expired. Paste the token instead.");
  else if (key) signIn(key, lapse(key));
  else refuse("");
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(input.value.trim(), "That is not the service's token, nor one that it has given out and not revoked.");
});
addEventListener("hashchange", start);
start();
