// Playing a recording to the server at its own pace, as a worn sensor would.
import {Refusal, token} from "./server.js";
import {showUntil} from "./trace.js";

const CHUNK_S = 0.1;
const LAST_ANSWER_MS = 1000;  // how long to wait for it after the last sample

// Calls `onDecision` for each decision, and `onEnd` once, with an error if there was one.
// Returns a function that stops it without either.
export function play(personPath, {samples, fs, unit}, onDecision, onEnd) {
  const address = new URL(`${personPath}/monitor`, location.href);
  const socket = new WebSocket(address.href.replace(/^http/, "ws"));
  let nSent = 0, timer;

  function stop() {
    clearTimeout(timer);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    showUntil(null);
  }

  function end(error) {
    stop();
    onEnd(error);
  }

  function sendChunk() {
    const chunk = samples.slice(nSent, nSent + Math.ceil(CHUNK_S * fs));
    socket.send(JSON.stringify({samples: chunk}));
    nSent += chunk.length;
    showUntil(nSent / fs);
    if (nSent < samples.length) timer = setTimeout(sendChunk, 1000 * CHUNK_S);
    else timer = setTimeout(() => end(null), LAST_ANSWER_MS);
  }

  socket.onopen = () => {
    socket.send(JSON.stringify({token: token(), fs, unit}));
    sendChunk();
  };
  socket.onmessage = ({data}) => {
    const answer = JSON.parse(data);
    if (answer.error) end(new Refusal(answer.code, answer));
    else onDecision(answer);
  };
  socket.onclose = () => end(new Error("The live connection to the server was refused or lost."));
  return stop;
}
