// k6's users for the catalog. Their think times are exponential, with a mean of 0.5 s.
import http from "k6/http";
import { sleep } from "k6";

const seconds = Number(__ENV.STEP_SECONDS);
const stages = __ENV.STEPS.split(",").flatMap((users) => [
  { duration: "1s", target: Number(users) },
  { duration: `${seconds - 1}s`, target: Number(users) },
]);

export const options = {
  discardResponseBodies: true,
  scenarios: { search: { executor: "ramping-vus", stages, gracefulStop: "1s" } },
};

export function setup() {
  console.log(`began at ${(Date.now() / 1000).toFixed(3)}`);
}

export default function () {
  http.get(`http://127.0.0.1:${__ENV.PORT}/search`);
  sleep(-0.5 * Math.log(1 - Math.random()));
}
