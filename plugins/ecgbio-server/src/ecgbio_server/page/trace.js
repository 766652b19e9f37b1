// Drawing a stretch of a recording over a time axis.
import {signalInWords} from "./words.js";

const PIXELS_A_SECOND = 55;  // with fewer, a beat's waves run into each other
const AXIS_PIXELS = 22, MARGIN_PIXELS = 12;
const figure = document.getElementById("figure");
const canvas = document.getElementById("trace");
const slider = document.getElementById("pan");

let signal = null;  // the answer of /inspect
let playedUntil_s = null;  // while it is played as a live signal, how far that has come

export function showSignal(inspected) {
  signal = inspected;
  playedUntil_s = null;
  figure.hidden = !signal;
  slider.value = 0;
  document.getElementById("caption").textContent = signal ? signalInWords(signal) : "";
  draw();
}

export function showUntil(time_s) {
  playedUntil_s = time_s;
  draw();
}

function draw() {
  if (!signal) return;
  const width = canvas.clientWidth, height = canvas.clientHeight;
  const plotWidth = width - 2 * MARGIN_PIXELS, plotHeight = height - AXIS_PIXELS;
  const length_s = signal.samples.length / signal.fs;
  const shown_s = Math.min(length_s, plotWidth / PIXELS_A_SECOND);
  slider.max = length_s - shown_s;
  slider.hidden = shown_s === length_s;
  if (playedUntil_s !== null) slider.value = playedUntil_s - shown_s;
  const from_s = Number(slider.value);
  const to_s = Math.min(from_s + shown_s, playedUntil_s ?? length_s);

  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const x = (time_s) => MARGIN_PIXELS + (time_s - from_s) / shown_s * plotWidth;
  drawDropped(pen, x, from_s, to_s, plotHeight);
  drawAxis(pen, x, from_s, from_s + shown_s, plotHeight);
  drawSamples(pen, x, from_s, to_s, plotHeight);
  drawBeats(pen, x, from_s, to_s);
}

function drawDropped(pen, x, from_s, to_s, height) {
  pen.fillStyle = "#f9dedc";
  for (const [start_s, end_s] of signal.dropped) {
    const left = x(Math.max(start_s, from_s)), right = x(Math.min(end_s, to_s));
    if (right > left) pen.fillRect(left, 0, right - left, height);
  }
}

function drawAxis(pen, x, from_s, to_s, height) {
  pen.font = "12px system-ui, sans-serif";
  pen.textAlign = "center";
  for (let second = Math.ceil(from_s); second <= to_s; second++) {
    pen.fillStyle = "#d5dae1";
    pen.fillRect(Math.round(x(second)), 0, 1, height + 4);
    pen.fillStyle = "#4a5563";
    pen.fillText(`${second} s`, x(second), height + 18);
  }
  pen.fillRect(x(from_s), height, x(to_s) - x(from_s), 1);
}

function drawSamples(pen, x, from_s, to_s, height) {
  const first = Math.round(from_s * signal.fs);
  const samples = signal.samples.slice(first, Math.round(to_s * signal.fs));
  const sorted = Float64Array.from(samples.filter((value) => value !== null)).sort();
  const low = sorted[0], high = sorted.at(-1);
  // The top of the plot is left to the beats' dots.
  const y = (value) => height * (0.95 - 0.82 * (value - low) / (high - low || 1));
  pen.strokeStyle = "#1c2430";
  pen.beginPath();
  samples.forEach((value, place) => {
    if (value === null) return;
    const point = [x((first + place) / signal.fs), y(value)];
    if (samples[place - 1] === null) pen.moveTo(...point);
    else pen.lineTo(...point);
  });
  pen.stroke();
}

function drawBeats(pen, x, from_s, to_s) {
  pen.fillStyle = "#14578f";
  for (const beat_s of signal.beats.filter((time_s) => from_s <= time_s && time_s <= to_s)) {
    pen.beginPath();
    pen.arc(x(beat_s), 9, 3, 0, 2 * Math.PI);
    pen.fill();
  }
}

slider.oninput = draw;
window.onresize = draw;
