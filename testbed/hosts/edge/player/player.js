// Starts after the allowance and never skips, as the model's viewer does. At the plan's quality it downloads as
// fast as it can. An adaptive view has a bounded buffer, and hls.js chooses its qualities.
const video = document.querySelector("video");
const element = (id) => document.getElementById(id);
const say = (id, text) => { element(id).textContent = text; };
const seconds = () => performance.now() / 1000;

const PATIENT = { maxTimeToFirstByteMs: Infinity, maxLoadTimeMs: 3600e3, timeoutRetry: null, errorRetry: null };
// Shorter waits are the decoder starting, not the network.
const SHORTEST_STALL_S = 0.1;
const BUFFER_S = { master: 600, adaptive: 30 };
const mbps = (level) => (level.averageBitrate || level.bitrate) / 1e6;

const STATES = { starting: "Starting…", playing: "Playing", stalled: "Stalled", paused: "Paused" };
const EDGE_IS_GONE =
  "The edge does not answer. `testbed status` says whether it runs, and `testbed deploy` starts it again.";

// hls.js takes the wait for the first byte for latency, and leaves it out of the link's rate. The edge sends a
// segment only once it has all of it, so that wait is the download, and leaving it out makes the quality swing.
class WholeWaitLoader extends Hls.DefaultConfig.loader {
  load(context, config, callbacks) {
    const onSuccess = (response, stats, ...rest) => {
      stats.loading.first = stats.loading.start;
      callbacks.onSuccess(response, stats, ...rest);
    };
    super.load(context, config, { ...callbacks, onSuccess });
  }
}

// The cause of a fatal error of hls.js, and what to do about it.
function explain({ type, details, response }) {
  if (details === Hls.ErrorDetails.FRAG_PARSING_ERROR) {
    return "This video is filler, which has no picture. Give it a `source` in the scenario, and run `testbed deploy`.";
  }
  if (type === Hls.ErrorTypes.MEDIA_ERROR) {
    return `This browser can't decode the video (${details}). Try another browser, or ffplay.`;
  }
  if (type !== Hls.ErrorTypes.NETWORK_ERROR) return `hls.js gave up (${details}). Press Watch to start again.`;
  if (!response?.code) return EDGE_IS_GONE;
  const cure = response.code === 502 ? "`testbed status` shows which servers are down." : "Reload this page.";
  return `The edge answered ${response.code}: ${response.text}. ${cure}`;
}

function bufferedS() {
  for (let range = 0; range < video.buffered.length; range++) {
    const [start, end] = [video.buffered.start(range), video.buffered.end(range)];
    if (start - 0.5 <= video.currentTime && video.currentTime <= end) return end - video.currentTime;
  }
  return 0;
}

class Viewing {
  constructor(number, playlist, startupS) {
    this.spells = [];
    element("timeline").replaceChildren();
    say("edge-stall", "–");
    say("bitrate", "–");
    say("problem", "");
    this.charts = { bitrate: new Chart(element("bitrate-chart")), buffer: new Chart(element("buffer-chart")) };
    this.enter("starting");
    this.hls = new Hls({
      maxBufferLength: BUFFER_S[playlist],
      maxMaxBufferLength: BUFFER_S[playlist],
      fragLoadPolicy: { default: PATIENT },
      fLoader: WholeWaitLoader,
      cmcd: {},  // tells the edge how much is buffered
    });
    this.hls.on(Hls.Events.MANIFEST_PARSED, (_, { levels }) => {
      this.playlist = levels[0].uri;
      this.charts.bitrate.marks = levels.map(mbps);
      if (levels.length === 1) this.show(levels[0]);
    });
    this.hls.on(Hls.Events.LEVEL_SWITCHED, (_, { level }) => this.show(this.hls.levels[level]));
    this.hls.on(Hls.Events.ERROR, (_, error) => {
      if (error.fatal) this.fail(explain(error));
    });
    this.hls.loadSource(`/videos/${number}/${playlist}.m3u8`);
    this.hls.attachMedia(video);
    video.onwaiting = () => this.enter("stalled");
    video.onplaying = () => this.enter("playing");
    video.onpause = () => video.ended || this.enter("paused");
    video.onplay = () => clearTimeout(this.starter);
    video.onended = () => this.compare();
    this.starter = setTimeout(() => {
      this.enter("stalled");
      video.play().catch(() => {});
    }, startupS * 1000);
    this.ticker = setInterval(() => this.draw(), 100);
  }

  show(level) {
    this.mbps = mbps(level);
    say("bitrate", this.mbps.toFixed(2));
  }

  // What is buffered plays on, and the figures with it.
  fail(cause) {
    say("problem", cause);
    this.hasFailed = true;
    if (this.spells.at(-1).state !== "playing") this.finish("Stopped");
  }

  enter(state) {
    if (this.hasFailed && state === "stalled") return this.finish("Stopped");
    const last = this.spells.at(-1);
    if (last?.state === state) return;
    if (last) last.to = seconds();
    const bar = element("timeline").appendChild(document.createElement("div"));
    bar.className = state;
    this.spells.push({ state, bar, from: seconds() });
    say("state", STATES[state]);
  }

  draw() {
    const length = (spell) => (spell.to ?? seconds()) - spell.from;
    for (const spell of this.spells) spell.bar.style.flexGrow = 1000 * length(spell);
    const stalls = this.spells.filter((spell) => spell.state === "stalled").map(length);
    say("stall", stalls.reduce((sum, stall) => sum + stall, 0).toFixed(2));
    say("stalls", stalls.filter((stall) => stall >= SHORTEST_STALL_S).length);
    say("buffer", bufferedS().toFixed(1));
    const elapsedS = seconds() - this.spells[0].from;
    this.charts.buffer.add(elapsedS, bufferedS());
    if (this.mbps) this.charts.bitrate.add(elapsedS, this.mbps);
  }

  async compare() {
    this.finish("Ended");
    say("edge-stall", (await ask(new URL("stall.json", this.playlist)))?.stall_s?.toFixed(2) ?? "–");
  }

  finish(state) {
    clearTimeout(this.starter);
    clearInterval(this.ticker);
    video.onwaiting = video.onplaying = video.onpause = video.onplay = video.onended = null;
    this.draw();
    say("state", state);
  }
}

async function ask(url) {
  const answer = await fetch(url).catch(() => null);
  if (answer?.ok) return answer.json();
  const response = { code: answer?.status, text: answer?.statusText };
  say("problem", explain({ type: Hls.ErrorTypes.NETWORK_ERROR, response }));
}

async function main() {
  if (!Hls.isSupported()) return say("problem", "This browser can't run hls.js. Try another, or ffplay.");
  const catalog = await ask("/catalog.json");
  if (!catalog) return;
  catalog.videos.forEach((name, number) => element("videos").add(new Option(name, number)));
  let viewing;
  document.querySelector("form").onsubmit = (event) => {
    event.preventDefault();
    viewing?.finish("");
    viewing?.hls.destroy();
    viewing = new Viewing(element("videos").value, element("playlist").value, catalog.startup_s);
  };
}

main();
