// This tab's key. A new tab borrows it from an open one, over a channel that only this origin can hear.

// A proxy may serve the page under a sub-path, and another service beside it.
const ROOT = new URL(".", location.href).pathname;
const tabs = new BroadcastChannel(`shortlist ${ROOT}`);

/** Where the browser finds one of the service's paths. */
export const address = (path) => ROOT + path.slice(1);

// Each sign-out leaves a new mark in localStorage, so that a tab which was at another address learns of it too.
const MARK = address("/signed-out");

function forget(start = ROOT) {
  for (const name of Object.keys(sessionStorage)) if (name.startsWith(start)) sessionStorage.removeItem(name);
}

export function key() {
  const mark = localStorage.getItem(MARK);
  if (mark !== sessionStorage.getItem(MARK)) {
    forget();
    if (mark) sessionStorage.setItem(MARK, mark);
  }
  return sessionStorage.getItem(address("/key"));
}

addEventListener("pageshow", ({ persisted }) => persisted && !key() && leave());

/** Drafts are for whoever made them: another caller in this tab starts with none. */
export function keepOnlyFor(caller) {
  if (sessionStorage.getItem(address("/caller")) !== caller) forget(address("/draft/"));
  sessionStorage.setItem(address("/caller"), caller);
}

tabs.addEventListener("message", ({ data }) => {
  if (data.wanted && key()) tabs.postMessage({ key: key() });
  if (data.signedOut) leave();
});

export async function borrowKey() {
  if (key()) return;
  await new Promise((resolve) => {
    const take = ({ data }) => data.key && resolve(key() ?? sessionStorage.setItem(address("/key"), data.key));
    tabs.addEventListener("message", take);
    tabs.postMessage({ wanted: true });
    setTimeout(resolve, 500);
  });
}

function leave() {
  forget();
  location.replace(address("/sign-in"));
}

/** Every tab forgets its key and its drafts. */
export function signOut() {
  localStorage.setItem(MARK, `${Date.now()}${Math.random()}`);
  tabs.postMessage({ signedOut: true });
  leave();
}

export function signInAgain() {
  sessionStorage.setItem(address("/wanted"), location.pathname + location.hash);
  location.replace(address("/sign-in"));
}
