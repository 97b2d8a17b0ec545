import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

/** Starts listening. `flag` is the option that gave the port, which an error names. */
export async function listen(listener: Server, host: string, port: number, flag: string): Promise<AddressInfo> {
  try {
    // `localhost` may resolve to ::1 alone. Every client tries 127.0.0.1, and some try nothing else.
    await once(listener.listen({ host: host === 'localhost' ? '127.0.0.1' : host, port, backlog: 4096 }), 'listening');
    return listener.address() as AddressInfo;
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    const causes: Record<string, string> = {
      EADDRINUSE: `the port is already in use.\nStop what is using it, or choose another with ${flag}.`,
      EACCES: `permission denied.\nChoose a port above 1023 with ${flag}.`,
    };
    const cause = causes[code] ?? `${message}.\nSet --host to an address of this machine.`;
    throw new Error(`Cannot listen on ${host} port ${port}: ${cause}`);
  }
}
