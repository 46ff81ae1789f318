// Requests to the server. The token comes in the link's fragment, which no request carries.

const PAUSE_MS = 40;

export class Refused extends Error {
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (text) => sessionStorage.setItem("token", text.replace(/.*token=|[^!-~]/g, "")),
};

function takeTokenFromLink() {
  if (!location.hash.startsWith("#token=")) return;
  token.set(location.hash);
  history.replaceState(null, "", location.pathname);
}
takeTokenFromLink();
addEventListener("hashchange", takeTokenFromLink);

let calledOff = new AbortController();

export async function request(method, route, body, signal = calledOff.signal) {
  const response = await fetch(`api/${route}`, {
    method,
    headers: { Authorization: `Bearer ${token.get()}`, "Content-Type": "application/json" },
    body: body === undefined || body instanceof Blob ? body : JSON.stringify(body),
    signal,
  });
  if (!response.ok) throw new Refused(response.status, (await response.json()).detail);
  return response;
}

export async function read(route, patienceMs) {
  return (await request("GET", route, undefined, AbortSignal.timeout(patienceMs))).json();
}

// A browser has six connections to a server, and Park must not wait for one.
export function callOffRequests() {
  calledOff.abort();
  calledOff = new AbortController();
}

// Sends one request at a time, and gathers what a slider asks for meanwhile into the next.
export class Follower {
  #send;
  #wanted = null;
  #busy = false;
  #doneAt = 0;

  constructor(send) {
    this.#send = send;
  }

  // Whether a state that was asked for at this time shows all that was sent.
  isShownSince(time) {
    return !this.#busy && time > this.#doneAt;
  }

  async ask(changes) {
    this.#wanted = { ...this.#wanted, ...changes };
    if (this.#busy) return;
    this.#busy = true;
    while (this.#wanted) {
      const wanted = this.#wanted;
      this.#wanted = null;
      await Promise.all([this.#send(wanted), new Promise((done) => setTimeout(done, PAUSE_MS))]);
    }
    this.#busy = false;
    this.#doneAt = performance.now();
  }

  forget() {
    this.#wanted = null;
  }
}
