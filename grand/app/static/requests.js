// Talking to the server. Of the solves and searches that are started, only the newest one's answer is given.

const POLL_MS = 250;

class Refusal extends Error {
  constructor(text, choices = []) {
    super(text);
    this.choices = choices;
  }
}

export async function post(action, body) {
  let response;
  try {
    response = await fetch(`api/${action}`, { method: "POST", body: body instanceof Blob ? body : JSON.stringify(body) });
  } catch {
    throw new Refusal("The page has lost its server. Start `grand app` again.");
  }
  if (response.ok) return response;
  if (response.status !== 422) throw new Refusal("Something went wrong. The terminal of `grand app` says what.");
  const refusal = await response.json();
  throw new Refusal(refusal.error, refusal.choices);
}

export const ask = async (action, body) => (await post(action, body)).json();

let running = null;

export function stop() {
  if (running) post("stop", { job: running }).catch(() => {});
}

// Resolves to null if a newer run has been started meanwhile. `onProgress` is called only for a run that is slow.
export async function run(action, settings, onProgress) {
  stop();
  const job = (running = crypto.randomUUID());
  const poll = setInterval(async () => {
    const { share } = await ask("progress", { job }).catch(() => ({}));
    if (running === job) onProgress(share);
  }, POLL_MS);
  try {
    const view = await ask(action, { ...settings, job });
    return running === job ? { ...view, job } : null;
  } catch (refusal) {
    if (running === job) throw refusal;
    return null;
  } finally {
    clearInterval(poll);
    if (running === job) running = null;
  }
}
