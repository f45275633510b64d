/**
 * Returns a function that tells the programmer of a trap, once for each `code`. Without a logger it goes out as a
 * process warning, which Node prints unless told not to.
 */
export function warnOnce(log?: (line: string) => void): (code: string, message: string) => void {
  const told = new Set<string>();
  return (code, message) => {
    if (told.has(code)) return;
    told.add(code);
    if (log === undefined) process.emitWarning(message, { type: 'FinwireWarning', code });
    else log(message);
  };
}
