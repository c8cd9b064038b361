interface Order {
  id: string;
  lines: { quantity: number; cents: number }[];
}

/** The JSON handler of berth bench. */
export function price({ id, lines }: Order): { id: string; cents: number } {
  let cents = 0;
  for (const line of lines) cents += line.quantity * line.cents;
  return { id, cents };
}
