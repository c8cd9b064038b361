type Probe = () => unknown;

/** Returns an app that runs the probes in turn, and answers with a line for each: its result, or the kind of its error. */
export const observer = (probes: Record<string, Probe>) => ({
  async fetch(): Promise<Response> {
    const lines: string[] = [];
    for (const [name, probe] of Object.entries(probes)) lines.push(`${name}: ${JSON.stringify(await outcome(probe))}`);
    return new Response(lines.join("\n"));
  },
});

export async function outcome(probe: Probe): Promise<unknown> {
  try {
    return await probe();
  } catch (error) {
    const { name, code } = error as Error & { code?: unknown };
    return name === "HostError" ? `${name} ${code}` : name;
  }
}
