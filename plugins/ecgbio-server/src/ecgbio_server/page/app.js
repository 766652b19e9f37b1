// What the page does. Whatever comes from a user or the server is set as text, and never as HTML.
import {play} from "./live.js";
import {call, pathOf, simulatedFile, token, upload} from "./server.js";
import {showSignal} from "./trace.js";
import {ALREADY_USED, LIVE_WORDS, counted, scoreInWords, sentence} from "./words.js";

const $ = (id) => document.getElementById(id);
const SIMULATED_NAME = "Simulated person";
const SIMULATED_DAYS = 1000;
const PEOPLE_LISTED = 100;
const WELCOME = {
  verdict: "Choose a recording to begin.",
  why: "Enrol a person with one ECG recording, and recognise them from another. Or try simulated people.",
};
const readingFields = [...$("reading").querySelectorAll("input")];

// The chosen files, how to read them, and all that is known of them. Any change makes a new one.
let recording = null;
// The number of the newest task. An answer to an older one is never shown.
let latestTask = 0;
let isBusy = false;
let stopPlaying = null;
// The enrolled people, or null if the token does not allow listing them.
let people = null;

const typedName = () => $("name").value.trim().normalize();
const isEnrolled = (name) => Boolean(people?.some(({subject}) => subject.normalize() === name));

// ---- Showing things

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), {textContent: text, className});
}

function show({verdict, why = "", notes = [], mood = "", about = null, nextButton = null}) {
  $("verdict").textContent = verdict;
  $("why").textContent = why;
  $("notes").replaceChildren(...notes.map((note) => element("li", sentence(note))));
  const label = about?.isSimulated ? "Simulated, not a real person" : "From";
  $("source").textContent = about ? `${label}: ${about.files.map(({name}) => name).join(", ")}` : "";
  $("result").className = mood;
  // On a phone, the trial's own buttons are out of sight while the verdict is shown.
  $("next").hidden = !nextButton;
  $("next").textContent = nextButton?.textContent ?? "";
  onPress($("next"), () => nextButton.click());
}

function failure(error) {
  return {verdict: "That did not work.", why: error.message, notes: error.warnings, mood: "failed"};
}

function buttonForEnter() {
  return people === null || !typedName() || isEnrolled(typedName()) ? $("verify") : $("enrol");
}

function showButtons() {
  for (const button of document.querySelectorAll("button")) {
    const needsSimulated = button.id === "try-same" || button.id === "try-stranger";
    // Unlike `disabled`, this keeps the keyboard's focus on the button.
    button.setAttribute("aria-disabled", isBusy || (needsSimulated && !isEnrolled(SIMULATED_NAME)));
    button.classList.toggle("on-enter", Boolean(recording && typedName()) && button === buttonForEnter());
  }
  $("play").textContent = stopPlaying ? "Stop" : "Play as a live signal";
}

function showPeople() {
  const all = people ?? [], wanted = typedName().toLowerCase();
  const isLong = all.length > PEOPLE_LISTED;
  const matching = isLong ? all.filter(({subject}) => subject.toLowerCase().includes(wanted)) : all;
  const listed = matching.slice(0, PEOPLE_LISTED);
  $("people").replaceChildren(...listed.map(rowOf));
  $("names").replaceChildren(...listed.map(({subject}) => new Option(subject)));
  let note = "";
  if (people === null) note = "They are listed once “Token” holds the server's main token.";
  else if (!all.length) note = "Nobody is enrolled yet.";
  else if (isLong) note = `${listed.length} of ${all.length} are shown. Type into “Name” to find others.`;
  $("people-note").textContent = note;
  showButtons();
}

function rowOf({subject, recordings}) {
  const kind = subject === SIMULATED_NAME ? "simulated recording" : "recording";
  const button = element("button", "Erase");
  button.setAttribute("aria-label", `Erase ${subject}`);
  onPress(button, () => erase(subject));
  const row = document.createElement("li");
  row.append(element("span", subject), element("span", counted(recordings, kind), "small"), button);
  return row;
}

async function listPeople() {
  const usedToken = token();
  const listed = await call("GET", "people").catch(() => null);  // a bad token is reported when it is used
  if (usedToken !== token()) return;
  // Drawing the same rows again would swallow a click that is under way.
  const hasChanged = listed === null || JSON.stringify(listed) !== JSON.stringify(people);
  people = listed;
  if (hasChanged) showPeople();
}

// ---- Running one task at a time

// Stops whatever goes on, so that none of its answers is shown. Returns the next task's number.
function interrupt() {
  stopPlaying?.();
  stopPlaying = null;
  isBusy = false;
  return ++latestTask;
}

// Shows `doing` until `work` returns what to show. A task in the background leaves the buttons usable.
async function run(doing, work, {inBackground = false} = {}) {
  const task = interrupt(), isLatest = () => task === latestTask;
  isBusy = !inBackground;
  show({verdict: doing, mood: "busy"});
  showButtons();
  const outcome = await work(isLatest).catch(failure);
  if (!isLatest()) return;
  isBusy = false;
  show(outcome);
  showButtons();
  if (!inBackground || outcome.mood === "failed") $("answer").scrollIntoView({block: "start"});
}

function onPress(button, action) {
  button.onclick = ({detail: nClicks}) => {
    if (nClicks <= 1 && button.getAttribute("aria-disabled") !== "true") action();
  };
}

// ---- The chosen recording

function choose(files, {isSimulated = false} = {}) {
  const options = readingFields.filter(({value}) => value.trim()).map(({name, value}) => [name, value.trim()]);
  recording = files.length ? {files, options, isSimulated, signal: null, verdicts: new Map()} : null;
  showSignal(null);
}

function chooseNewFiles(files, kind) {
  if (recording) {  // what was typed belongs to the earlier file
    for (const field of readingFields) field.value = "";
  }
  const list = new DataTransfer();
  for (const file of files) list.items.add(file);
  $("file").files = list.files;
  choose(files, kind);
}

function chooseUsersFiles(files) {
  if (typedName() === SIMULATED_NAME) $("name").value = "";
  chooseNewFiles(files);
  look();
}

function chosen() {
  if (!recording) throw new Error("Choose a recording first.");
  return recording;
}

async function inspect(subject) {
  if (subject.signal) return;
  try {
    subject.signal = await upload("inspect", subject);
  } catch (error) {
    if (error.status === 400 && subject === recording) $("details").open = true;
    throw error;
  }
  if (subject === recording) showSignal(subject.signal);
}

// A token that may only verify cannot inspect, and then there is no picture.
function inspectIfAllowed(subject) {
  return inspect(subject).catch((error) => {
    if (error.status !== 403) throw error;
  });
}

function look() {
  const about = recording;
  return run("Reading the recording…", async () => {
    if (!about) return WELCOME;
    await inspectIfAllowed(about);
    if (!about.signal) return {verdict: "The recording is chosen.", why: "Now verify it.", about};
    const {beats, dropped, warnings: notes} = about.signal;
    if (dropped.length && !beats.length) {
      return {verdict: "This recording cannot be used.", why: sentence(dropped[0][2]), notes, mood: "failed", about};
    }
    return {verdict: "The recording is read.", why: "Now enrol, verify or identify it.", notes, about};
  }, {inBackground: true});
}

// ---- What the buttons do

async function enrol(name, about) {
  const path = pathOf(name);
  await inspectIfAllowed(about);
  const answer = await upload(`${path}/recordings`, about);
  await listPeople();
  const verdict = `${answer.subject} is enrolled.`;
  return {verdict, why: "Now verify them with another recording.", notes: answer.warnings, mood: "good", about};
}

// The server takes a recording only once, so a repeated question gets the first answer again.
async function decide(path, about, rejection) {
  const known = about.verdicts.get(path);
  if (known) return {...known, notes: [...known.notes, `This is the earlier answer. ${ALREADY_USED}`]};
  await inspectIfAllowed(about);
  const found = await upload(path, about);
  const outcome = {
    verdict: found.accepted ? `This is ${found.subject}.` : rejection,
    why: scoreInWords(found),
    notes: found.warnings,
    mood: found.accepted ? "good" : "bad",
    about,
  };
  about.verdicts.set(path, outcome);
  return outcome;
}

function verify(name, about) {
  return decide(`${pathOf(name)}/verify`, about, `This does not look like ${name}.`);
}

async function identify(about) {
  await listPeople();
  if (people?.length === 0) throw new Error("Nobody is enrolled yet. Type a name, and enrol them first.");
  return decide("identify", about, "This matches nobody who is enrolled.");
}

async function startPlaying(isLatest) {
  const about = chosen(), path = pathOf(typedName());
  await inspect(about);
  const showDecision = (decision) => show({
    verdict: `At ${decision.time_s} s: ${LIVE_WORDS[decision.status]}`,
    why: scoreInWords(decision),
    notes: decision.warnings,
    mood: {accepted: "good", rejected: "bad"}[decision.status],
    about,
  });
  if (isLatest()) stopPlaying = play(path, about.signal, showDecision, endPlaying);
  return {verdict: "Listening.", why: "The first answer takes a few seconds.", mood: "busy", about};
}

function endPlaying(error) {
  interrupt();
  showButtons();
  if (error) show(failure(error));
  else if ($("result").className === "busy") show({verdict: "It stopped before the first answer."});
}

function erase(name) {
  if (!confirm(`Erase ${name} and all their recordings? This cannot be undone.`)) return;
  run("Erasing…", async () => {
    await call("DELETE", pathOf(name)).finally(listPeople);
    recording?.verdicts.clear();
    return {verdict: `${name} is erased.`, why: "Nothing of theirs is left in the gallery."};
  });
}

// Chooses a recording of a simulated person, as if the user had, and then does `action` with it.
function simulate(person, day, action, nextButton) {
  run("Simulating…", async (isLatest) => {
    const file = await simulatedFile(person, day);
    if (!isLatest()) return null;
    $("name").value = SIMULATED_NAME;
    for (const field of readingFields) field.value = "";
    chooseNewFiles([file], {isSimulated: true});
    return {...await action(SIMULATED_NAME, recording), nextButton};
  });
}

// The enrolment is from day 1. Any day serves only once, so later ones are drawn at random.
const laterDay = () => 2 + Math.floor(Math.random() * (SIMULATED_DAYS - 1));

onPress($("enrol"), () => run("Enrolling…", async () => enrol(typedName(), chosen())));
onPress($("verify"), () => run("Verifying…", async () => verify(typedName(), chosen())));
onPress($("identify"), () => run("Identifying…", async () => identify(chosen())));
onPress($("play"), () => stopPlaying ? endPlaying(null) : run("Connecting…", startPlaying));
onPress($("try-enrol"), () => simulate(1, 1, enrol, $("try-same")));
onPress($("try-same"), () => simulate(1, laterDay(), verify, $("try-stranger")));
onPress($("try-stranger"), () => simulate(2, laterDay(), verify));

$("file").onchange = () => chooseUsersFiles([...$("file").files]);
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  if (event.dataTransfer.files.length) chooseUsersFiles([...event.dataTransfer.files]);
};
$("reading").onchange = () => {
  if (!recording) return;
  choose(recording.files, recording);
  look();
};

$("name").oninput = showPeople;
$("name").onkeydown = pressForEnter;
$("file").onkeydown = (event) => {
  if (recording && typedName()) pressForEnter(event);
};
$("token").oninput = listPeople;
$("token").onchange = () => {
  if (recording && !recording.signal) look();
};
$("token").onkeydown = ({key}) => {
  if (key !== "Enter") return;
  $("name").focus();
  if (!recording) run("Checking the token…", checkToken, {inBackground: true});
};

async function pressForEnter(event) {
  if (event.key !== "Enter" || event.isComposing) return;
  event.preventDefault();
  if (event.repeat || isBusy) return;
  await listPeople();
  buttonForEnter().click();
}

async function checkToken() {
  await call("GET", "people").catch((error) => {
    if (error.status !== 403) throw error;
  });
  return WELCOME;
}

// The server prints an address that ends with its token.
const givenToken = new URLSearchParams(location.hash.slice(1)).get("token");
if (givenToken) {
  $("token").value = givenToken;
  history.replaceState(null, "", location.pathname);
}
show(WELCOME);
listPeople();
