// This tab's key. A new tab borrows it from an open one, over a channel that only this origin can hear.

// A proxy may serve the page under a sub-path, and another service beside it.
const ROOT = new URL(".", location.href).pathname;
const tabs = new BroadcastChannel(`shortlist ${ROOT}`);

/** Where the browser finds one of the service's paths. */
export const address = (path) => ROOT + path.slice(1);

export const key = () => sessionStorage.getItem(address("/key"));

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
  for (const name of Object.keys(sessionStorage)) if (name.startsWith(ROOT)) sessionStorage.removeItem(name);
  location.replace(address("/sign-in"));
}

/** Every open tab forgets its key and its drafts. */
export function signOut() {
  tabs.postMessage({ signedOut: true });
  leave();
}

export function signInAgain() {
  sessionStorage.setItem(address("/wanted"), location.pathname + location.hash);
  location.replace(address("/sign-in"));
}
