"use strict";

const PAUSE_MS = 1000;
const POINTS = 60;
const COUNTERS = ["writes", "message_reads", "misses", "one_sided_reads"];

const byId = (id) => document.getElementById(id);

// Strings become text nodes, so no name or message is ever read as markup.
function element(tag, className, ...children) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...children);
  return e;
}

function fill(id, head, rows, whenEmpty) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", ...[cell].flat())));
  byId(id).replaceChildren(...(rows.length ? [row("th", head), ...rows.map((cells) => row("td", cells))] : [element("caption", "faint", whenEmpty)]));
}

const count = (n) => (Number.isFinite(n) ? Math.round(n).toLocaleString("en") : "–");
const percent = (share) => (Number.isFinite(share) ? (100 * share).toFixed(1) + "%" : "–");
const sum = (list, field) => list.reduce((total, item) => total + item[field], 0);

function bytes(n) {
  const power = Math.min(Math.floor(Math.log2(n || 1) / 10), 4);
  return (n / 1024 ** power).toFixed(power ? 1 : 0) + " " + ["B", "KiB", "MiB", "GiB", "TiB"][power];
}

// copiesOf lists all copies, each with its rates since the overview before.
function copiesOf(overview, before) {
  const seconds = before && (Date.parse(overview.at) - Date.parse(before.at)) / 1000;
  return Object.entries(overview.copies).flatMap(([node, copies]) => copies.map((copy) => {
    const old = before?.copies[node]?.find((c) => c.keyspace === copy.keyspace && c.shard === copy.shard) ?? copy;
    return { ...copy, node, rates: Object.fromEntries(COUNTERS.map((name) => [name, Math.max(copy[name] - old[name], 0) / seconds])) };
  }));
}

function traffic(copies) {
  const [writes, byMessage, misses, oneSided] = COUNTERS.map((name) => sum(copies.map((c) => c.rates), name));
  const reads = byMessage + oneSided;
  return { reads, writes, hits: 1 - misses / reads, oneSided: oneSided / reads };
}

const lines = { reads: [], writes: [], hits: [], oneSided: [] };

function showTiles(copies) {
  for (const [name, value] of Object.entries(traffic(copies))) {
    const isShare = name === "hits" || name === "oneSided";
    byId(name).textContent = isShare ? percent(value) : count(value);
    const line = (lines[name] = [...lines[name], value].slice(-POINTS));
    const top = Math.max(1, ...line.filter(Number.isFinite));
    const points = line.flatMap((v, i) => (Number.isFinite(v) ? `${POINTS - line.length + i},${20 - (20 * v) / top}` : []));
    byId(name + "-line").setAttribute("points", points.join(" "));
  }
}

function showKeyspaces(overview, copies) {
  fill("keyspaces", ["Name", "Kind", "Keys", "Memory, one copy", "Reads/s", "Writes/s", "Hit ratio", "One-sided"], (overview.keyspaces ?? []).map((k) => {
    const own = copies.filter((c) => c.keyspace === k.name);
    const primaries = own.filter((c) => c.primary);
    const used = sum(primaries, "used_bytes");
    const t = traffic(own);
    return [
      k.name, `${k.mode}, ${k.copies === 1 ? "1 copy" : k.copies + " copies"}, ${k.durability}`, count(sum(primaries, "items")),
      [Object.assign(element("meter", ""), { value: used / k.memory }), `${bytes(used)} of ${bytes(k.memory)}`],
      count(t.reads), count(t.writes), percent(t.hits), percent(t.oneSided),
    ];
  }), "There is no keyspace.");
}

function role(shard, node, up, copies) {
  if (!shard.copies.includes(node)) return "";
  if (!up) return element("span", "bad", "down");
  const primary = copies.find((c) => c.node === shard.primary && c.keyspace === shard.keyspace && c.shard === shard.id);
  if (node === shard.primary) return [element("span", "primary", "primary "), element("small", "", count(primary?.items) + " keys")];
  if (!shard.in_sync.includes(node)) return element("span", "warn", up.disk_state ? "out of sync" : "catching up");
  return ["secondary ", element("small", "", "lag " + count(primary?.lags?.[node]))];
}

function condition(shard) {
  if (!shard.serving) return element("span", "bad", "not serving");
  if (!shard.writable) return element("span", "bad", "takes no writes");
  return element("span", "warn", shard.activity ?? "");
}

function showShards({ nodes, shards }, copies) {
  const names = [...new Set([...nodes.map((n) => n.name), ...shards.flatMap((s) => s.copies)])];
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const running = (name) => nodes.find((n) => n.name === name && n.up);
  const heading = (name) => {
    const n = running(name);
    const facts = n && [bytes(sum(copies.filter((c) => c.node === name), "resident_bytes")), n.rack && "rack " + n.rack, n.draining && "draining"];
    if (!n) return [name, element("small", "bad", "down")];
    if (n.disk_state) return [name, element("small", n.disk_state === "recovering" ? "warn" : "bad", "disk " + n.disk_state)];
    return [name, element("small", "", facts.filter(Boolean).join(", "))];
  };
  fill("shards", ["Shard", "Epoch", ...names.map(heading), ""], shards.map((s) => [
    `${s.keyspace} ${s.id}`, String(s.epoch), ...names.map((name) => role(s, name, running(name), copies)),
    condition(s),
  ]), "There is no shard.");
}

function show(overview, before) {
  const { status } = overview;
  const copies = copiesOf(overview, before);
  Object.assign(byId("health"), status.healthy ? { className: "good", textContent: "Healthy" } : { className: "bad", textContent: "Not healthy" });
  byId("summary").textContent = `${status.nodes.filter((n) => n.up).length} up, ${status.shards.length} shards, ${bytes(sum(copies, "resident_bytes"))} in memory`;
  const list = (texts, className) => texts.slice(0, 10).map((text) => element("li", className, text));
  byId("problems").replaceChildren(...list(status.problems, ""), ...list(status.warnings, "warn"));
  showTiles(copies);
  showKeyspaces(overview, copies);
  showShards(status, copies);
  fill("elections", ["Time", "Kind", "Shard", "Primary", "Reason"], overview.elections.map((e) => [
    new Date(e.at).toLocaleString(), e.planned ? "handover" : element("span", "bad", "failover"), `${e.keyspace} ${e.shard}`, `${e.from} → ${e.to}`, e.reason,
  ]), "None since the nodes started.");
}

async function watch() {
  for (let before; ; await new Promise((resume) => setTimeout(resume, PAUSE_MS))) {
    let overview;
    try {
      // Resolved by hand, since fetch refuses an address that holds a password.
      const answer = await fetch(new URL("overview", location.origin + location.pathname), { signal: AbortSignal.timeout(10000) });
      if (!answer.ok) throw new Error(await answer.text());
      overview = await answer.json();
    } catch (error) {
      Object.assign(byId("health"), { className: "bad", textContent: `This node does not answer (${error.message.trim()}). Any other shows the same page.` });
    }
    document.querySelector("main").classList.toggle("stale", !overview);
    if (overview && overview.at !== before?.at) {
      show(overview, before);
      before = overview;
    }
  }
}

watch();
