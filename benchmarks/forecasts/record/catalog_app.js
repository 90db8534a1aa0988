// A product search on one event loop: it waits for a backend, then filters, sorts and compresses a page.
const http = require("node:http");
const zlib = require("node:zlib");

const products = Array.from({ length: 40000 }, (_, id) => ({
  id,
  name: `product ${((id * 7919) % 100003).toString(36)}`,
  category: id % 10,
  price: ((id * 104729) % 9973) / 100,
}));

function render() {
  const category = Math.floor(Math.random() * 10);
  const size = 500 + Math.floor(Math.random() * 3000);
  const page = products.filter((product) => product.category === category);
  page.sort((a, b) => a.price - b.price);
  return zlib.gzipSync(JSON.stringify(page.slice(0, size)));
}

for (let i = 0; i < 200; i++) render(); // so that the first step does not measure the compiler

const slowdown = Number(process.env.SLOWDOWN);

function renderSlowly() {
  const start = performance.now();
  const page = render();
  const end = start + slowdown * (performance.now() - start);
  while (performance.now() < end);
  return page;
}

const server = http.createServer((request, response) => {
  setTimeout(() => response.end(renderSlowly()), slowdown * (10 + 20 * Math.random()));
});
server.keepAliveTimeout = 60000;
server.listen(Number(process.env.PORT), "127.0.0.1", () => console.log("listening"));
