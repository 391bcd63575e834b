/** A signal that aborts on SIGINT or SIGTERM, in place of the process ending before it has cleaned up. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const names: Deno.Signal[] = Deno.build.os === "windows" ? ["SIGINT"] : ["SIGINT", "SIGTERM", "SIGHUP"];
  for (const name of names) Deno.addSignalListener(name, () => controller.abort());
  return controller.signal;
}
