// Whatever comes from a user or from the server is set as text, and never as HTML.
const $ = (id) => document.getElementById(id);
const LIVE_WINDOW_S = 8, CHUNK_S = 0.1;
const LIVE_WORDS = {
  accepted: "It is still them.",
  rejected: "It does not look like them.",
  waiting: "Listening.",
  lost: "The signal is lost.",
};
let signal = null;  // what /inspect said of the chosen file
let stream = null;

function show(verdict, why = "", mood = "") {
  $("verdict").textContent = verdict;
  $("why").textContent = why;
  $("result").className = mood;
}

async function call(path, withFile = true) {
  const request = {headers: {Authorization: `Bearer ${$("token").value.trim()}`}};
  if (withFile) {
    if (!$("file").files.length) throw new Error("choose a recording first");
    Object.assign(request, {method: "POST", body: new FormData()});
    for (const file of $("file").files) request.body.append("file", file);
    const given = [...$("reading").querySelectorAll("input")].filter((input) => input.value);
    path += "?" + new URLSearchParams(given.map((input) => [input.name, input.value]));
  }
  const response = await fetch(path, request);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function person() {
  if (!$("name").value.trim()) throw new Error("give a name first");
  return `people/${encodeURIComponent($("name").value.trim())}`;
}

function draw(from = 0, to = signal.samples.length / signal.fs, until = to) {
  const canvas = $("trace"), pen = canvas.getContext("2d"), {samples, fs} = signal;
  const width = canvas.width = canvas.clientWidth * devicePixelRatio;
  const height = canvas.height = canvas.clientHeight * devicePixelRatio;
  const first = Math.round(from * fs), part = samples.slice(first, Math.round(until * fs));
  const known = Float64Array.from(part.filter((value) => value !== null)).sort();
  const low = known[Math.floor(0.001 * known.length)], high = known[Math.floor(0.999 * known.length)];
  const x = (time) => (time - from) / (to - from) * width;
  const y = (value) => height * (0.92 - 0.76 * (value - low) / (high - low || 1));
  pen.fillStyle = "#f9dedc";
  for (const [start, end] of signal.dropped) pen.fillRect(x(start), 0, x(end) - x(start), height);
  pen.lineWidth = devicePixelRatio;
  pen.beginPath();
  part.forEach((value, place) => {
    const step = part[place - 1] === null ? "moveTo" : "lineTo";
    if (value !== null) pen[step](x((first + place) / fs), y(value));
  });
  pen.stroke();
  pen.fillStyle = "#14578f";
  for (const beat of signal.beats.filter((time) => time <= until)) {
    pen.beginPath();
    pen.arc(x(beat), 0.06 * height, 3 * devicePixelRatio, 0, 2 * Math.PI);
    pen.fill();
  }
}

async function inspect() {
  signal = null;
  $("figure").hidden = true;
  signal = await call("inspect");
  $("figure").hidden = false;
  draw();
  const dropped = signal.dropped.map(([a, b, why]) => `${a.toFixed(1)} to ${b.toFixed(1)} s (${why})`);
  $("caption").textContent =
    `${(signal.samples.length / signal.fs).toFixed(0)} s with ${signal.beats.length} beats, each under a dot. ` +
    (dropped.length ? `Dropped, in red: ${dropped.slice(0, 5).join("; ")}.` : "Nothing was dropped.");
}

function inWords(decision) {
  if (decision.score === null) return decision.reason;
  let words = `The likeness is ${decision.score.toPrecision(3)}, and a match needs ${decision.threshold.toPrecision(3)}.`;
  const rate = decision.false_match_rate;
  if (rate >= 0.5) words += " Most strangers would be this alike.";
  else if (rate) {
    const strangers = Number((1 / rate).toPrecision(2)).toLocaleString("en");
    words += ` About one stranger in ${strangers}${decision.accepted ? ", or fewer," : ""} would be this alike.`;
  }
  return decision.warning ? `${words} Note: ${decision.warning}.` : words;
}

async function listPeople() {
  const people = await call("people", false);
  $("people").replaceChildren(...people.map(({subject}) => new Option(subject)));
}

function play() {
  const address = new URL(`${person()}/monitor`, location.href.replace(/^http/, "ws"));
  const socket = stream = new WebSocket(address), {samples, fs, unit} = signal;
  let sent = 0, timer;
  socket.onopen = () => {
    socket.send(JSON.stringify({token: $("token").value.trim(), fs, unit}));
    show("Listening.", "The first answer takes a few seconds.");
    timer = setInterval(() => {
      const chunk = samples.slice(sent, sent + Math.ceil(CHUNK_S * fs));
      if (!chunk.length) {
        clearInterval(timer);
        return setTimeout(() => socket.close(), 1000);  // the last answer may be on its way
      }
      socket.send(JSON.stringify({samples: chunk}));
      sent += chunk.length;
      const from = Math.max(sent / fs - LIVE_WINDOW_S, 0);
      draw(from, from + LIVE_WINDOW_S, sent / fs);
    }, 1000 * CHUNK_S);
  };
  socket.onmessage = ({data}) => {
    const step = JSON.parse(data), mood = {accepted: "good", rejected: "bad"}[step.status];
    if (step.error) show("That did not work.", step.error, "bad");
    else show(`At ${step.time_s} s: ${LIVE_WORDS[step.status]}`, inWords(step), mood);
  };
  socket.stop = () => {
    clearInterval(timer);
    socket.onmessage = socket.onclose = stream = null;
    socket.close();
    $("play").textContent = "Play as a live signal";
    draw();
  };
  socket.onclose = socket.stop;
  $("play").textContent = "Stop";
}

function action(work) {
  return async () => {
    const wasPlaying = Boolean(stream);
    stream?.stop();
    try {
      await work(wasPlaying);
    } catch (error) {
      show("That did not work.", error.message, "bad");
    }
  };
}

// A token that may only verify cannot inspect, and then there is no picture.
const drawIfAllowed = () => signal ?? inspect().catch(() => {});
const look = action(async () => {
  await inspect();
  show("The recording is read.", "Now enrol, verify or identify it.");
});

$("enrol").onclick = action(async () => {
  const answer = await call(`${person()}/recordings`);
  await Promise.all([drawIfAllowed(), listPeople()]);
  show(`${answer.subject} is enrolled.`, answer.warnings.join(". ") || "Now verify them with another recording.", "good");
});
$("verify").onclick = action(async () => {
  const found = await call(`${person()}/verify`);
  await drawIfAllowed();
  const verdict = found.accepted ? `This is ${found.subject}.` : `This does not look like ${found.subject}.`;
  show(verdict, "score" in found ? inWords(found) : "", found.accepted ? "good" : "bad");
});
$("identify").onclick = action(async () => {
  const found = await call("identify");
  await drawIfAllowed();
  const verdict = found.accepted ? `This is ${found.subject}.` : "This matches nobody who is enrolled.";
  show(verdict, inWords(found), found.accepted ? "good" : "bad");
});
$("play").onclick = action(async (wasPlaying) => {
  if (wasPlaying) return;
  if (!signal) await inspect();
  play();
});
$("file").onchange = $("reading").onchange = look;
$("token").onchange = () => listPeople().catch(() => {});  // a bad token is reported when it is used
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  $("file").files = event.dataTransfer.files;
  look();
};
window.onresize = () => signal && !stream && draw();
