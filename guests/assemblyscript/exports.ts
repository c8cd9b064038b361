// What a module exports to its host. asconfig.json names this file as a second entry.
export { handle as berth_handle } from "./server";

export function berth_abi_v1(): void {}
