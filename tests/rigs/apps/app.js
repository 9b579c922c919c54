// app.js LEAK [PORT] keeps about LEAK KiB a second for good. Beside that it makes garbage,
// and sessions that live long enough to be promoted. With a port it serves, and slows down by
// $SLOWDOWN milliseconds a second, four fifths of which a SIGHUP undoes.
const [leak, port] = process.argv.slice(2);
const TICKS_A_SECOND = 20;
const kibibyte = (seed) => new Array(122).fill(seed);

const kept = [];
const sessions = new Array(8192);
const buffers = [];
let seed = 1;
setInterval(() => {
  for (let i = 0; i < leak / TICKS_A_SECOND; i++) kept.push(kibibyte(i));
  for (let i = 0; i < 200; i++) {
    seed = (seed * 48271) % 2147483647;
    sessions[seed % sessions.length] = kibibyte(i);
  }
  for (let i = 0; i < 500; i++) globalThis.garbage = kibibyte(i);
  if (buffers.length < process.env.BUFFER_MIB) buffers.push(Buffer.alloc(1 << 20, 1));
}, 1000 / TICKS_A_SECOND);

if (port) {
  const client = require("prom-client");
  client.collectDefaultMetrics();
  const durations = new client.Histogram({
    name: "http_request_duration_seconds",
    help: "Time to answer",
    labelNames: ["route"],
  });
  let born = Date.now();
  process.on("SIGHUP", () => (born += 0.8 * (Date.now() - born)));
  const server = require("http").createServer(async (request, response) => {
    const done = durations.startTimer({ route: request.url });
    response.on("finish", done);
    if (request.url === "/metrics") return response.end(await client.register.metrics());
    const slowdown = ((process.env.SLOWDOWN ?? 0) * (Date.now() - born)) / 1000;
    setTimeout(() => response.end("ok"), 50 + slowdown);
  });
  server.listen(port, "127.0.0.1");
}
