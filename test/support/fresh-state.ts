// Runs before every test file. Most files share a process, and each must find it as if it were the first.
import { vi } from 'vitest';

vi.useRealTimers();
vi.restoreAllMocks();
vi.unstubAllEnvs();
vi.unstubAllGlobals();
vi.resetModules();

// Each file loads src/ anew, and each copy adds its listener for the exit.
process.setMaxListeners(0);
