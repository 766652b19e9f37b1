// The server's answers in a newcomer's words.
const FIELDS = {fs: "“Sampling rate”", lead: "“Lead”", unit: "“Unit”", record: "“Record number”"};

export const ALREADY_USED =
  "This recording was already used, for an enrolment or a check. Each one counts only once, " +
  "or anybody with a copy of the file could pass as its owner. Choose a new recording.";

const REFUSALS = {
  401: "Paste the token that the server printed into “Token”. The one there is missing or wrong.",
  403: "This token may only verify. Paste the server's main token into “Token” to do more.",
  404: "Nobody of this name is enrolled. Check “Name”, or enrol them first.",
  409: ALREADY_USED,
};

export const LIVE_WORDS = {
  accepted: "It is still them.",
  rejected: "It does not look like them.",
  waiting: "Listening.",
  lost: "The signal is lost.",
};

export function counted(count, thing) {
  return `${count} ${thing}${count === 1 ? "" : "s"}`;
}

// The server writes an option's name between backticks. The page has a label for it.
export function sentence(message) {
  const labelled = message.replace(/`(fs|lead|unit|record)`/g, (_, option) => FIELDS[option]);
  const startsWithFile = /^[^:;]*\.[a-z]\w*[: ]/i.test(labelled);
  const text = startsWithFile ? labelled : labelled[0].toUpperCase() + labelled.slice(1);
  return /[.?]$/.test(text) ? text : `${text}.`;
}

export function refusalInWords(status, cause, wait_s) {
  if (status === 429 && wait_s) return `There were too many attempts. Try again in ${wait_s} s.`;
  return REFUSALS[status] ?? sentence(cause ?? `the server answered with the status ${status}`);
}

export function scoreInWords(decision) {
  if (!("score" in decision)) return "";  // the token that may only verify gets no scores
  if (decision.score === null) return sentence(decision.reason);
  const score = decision.score.toPrecision(3), needed = decision.threshold.toPrecision(3);
  const words = `The likeness is ${score}, and a match needs ${needed}.`;
  const rate = decision.false_match_rate;
  if (!rate) return words;
  if (rate >= 0.5) return `${words} Most strangers would be this alike.`;
  const strangers = Number((1 / rate).toPrecision(2)).toLocaleString("en");
  return `${words} About one stranger in ${strangers}${decision.accepted ? ", or fewer," : ""} would be this alike.`;
}

export function signalInWords({samples, fs, beats, dropped}) {
  const whole = `${(samples.length / fs).toFixed(0)} s with ${counted(beats.length, "beat")}, each under a dot.`;
  if (!dropped.length) return `${whole} Nothing was dropped.`;
  const stretches = dropped.map(([start, end, why]) => `${start.toFixed(1)} to ${end.toFixed(1)} s (${why})`);
  const more = stretches.length > 5 ? `; and ${stretches.length - 5} more` : "";
  return sentence(`${whole} Dropped, in red: ${stretches.slice(0, 5).join("; ")}${more}`);
}
