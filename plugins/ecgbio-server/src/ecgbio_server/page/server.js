// Calling the server. A failure is thrown with words that speak of the page's fields.
import {refusalInWords} from "./words.js";

export class Refusal extends Error {
  constructor(status, answer, wait_s) {
    super(refusalInWords(status, answer.error, wait_s));
    this.status = status;
    this.warnings = answer.warnings ?? [];
  }
}

export function token() {
  return document.getElementById("token").value.trim();
}

export async function call(method, path, body) {
  // A header cannot hold other letters than these, and no token does.
  if (!/^[ -~]+$/.test(token())) throw new Refusal(401, {});
  const response = await reach(path, {method, body, headers: {Authorization: `Bearer ${token()}`}});
  const answer = await response.json().catch(() => ({}));  // a proxy's refusal may be no JSON
  if (!response.ok) throw new Refusal(response.status, answer, response.headers.get("Retry-After"));
  return answer;
}

async function reach(path, request) {
  try {
    return await fetch(path, request);
  } catch {
    throw new Error("The server cannot be reached, or the file has changed since it was chosen.");
  }
}

export function upload(path, recording) {
  const form = new FormData();
  for (const file of recording.files) form.append("file", file);
  for (const [key, value] of recording.options) form.append(key, value);
  return call("POST", path, form);
}

export function pathOf(name) {
  if (!name) throw new Error("Type the person's name into “Name” first.");
  if (name === "." || name === "..") throw new Error("A browser cannot send a name of only one or two dots.");
  return `people/${encodeURIComponent(name)}`;
}

export async function simulatedFile(person, day) {
  const response = await reach(`page/simulated/${person}/${day}`);
  if (!response.ok) throw new Error("The server could not simulate a recording.");
  return new File([await response.blob()], `simulated-person-${person}-day-${day}.csv`);
}
