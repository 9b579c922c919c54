// Serves as many requests as each input line says.
const leaks = process.argv[2] === "leaking";
const sessions = new Map();
const lost = [];
require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  for (let left = Number(line); left > 0; left--) {
    const basket = Array.from({ length: Math.random() * 60 }, (_, item) => ({ item, left }));
    sessions.set(Math.floor(Math.random() * 8000), basket);
    if (leaks) lost.push(basket.slice(0, 4));
  }
  console.log(0);
});
