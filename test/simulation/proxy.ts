import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Calls `onMessage` with each whole protocol message. Only a client's first message lacks a type byte. */
function readMessages(socket, isClient, onMessage) {
  let pending = Buffer.alloc(0);
  let lengthAt = isClient ? 0 : 1;
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= lengthAt + 4) {
      const end = lengthAt + pending.readInt32BE(lengthAt);
      if (end > pending.length) return;
      const message = pending.subarray(0, end);
      const type = lengthAt === 0 ? 'startup' : String.fromCharCode(message[0]);
      pending = pending.subarray(end);
      lengthAt = 1;
      onMessage(type, message);
    }
  });
}

/** One connection of a sync to the source. Logging in and out passes freely, and each statement waits to be sent. */
class ProxiedConnection {
  /** The process id of its backend, once it has logged in. */
  backend;
  isOpen = true;
  /** The stream of a replication slot and the connection that looks after it run all the time, so they never wait. */
  isFree = false;
  private onReady = () => {};
  private cutsReply = false;

  constructor(client, port, onStatement) {
    this.client = client;
    this.server = connect({ port, host: '127.0.0.1', noDelay: true });
    this.closed = new Promise((resolve) => this.server.on('close', resolve));
    client.on('error', () => {}).on('close', () => this.server.destroy());
    this.server.on('error', () => {});
    this.server.on('close', () => {
      this.isOpen = false;
      client.end();
      this.onReady();
    });

    let held = [];
    readMessages(client, true, (type, message) => {
      this.isFree ||= message.includes(type === 'startup' ? 'replication\0database' : 'AS "isStandby"');
      if (this.isFree || ['startup', 'p', 'X'].includes(type)) return this.server.write(message);
      held.push(message);
      // A simple query or a Sync message ends what Postgres answers with one ReadyForQuery.
      if (type !== 'Q' && type !== 'S') return;
      onStatement(this, Buffer.concat(held));
      held = [];
    });
    this.server.on('data', (chunk) => {
      client.write(this.cutsReply ? chunk.subarray(0, chunk.length >> 1) : chunk);
      if (this.cutsReply) this.server.destroy();
    });
    readMessages(this.server, false, (type, message) => {
      if (type === 'K') this.backend = message.readInt32BE(5);
      if (type === 'Z') this.onReady();
    });
  }

  /** Resolves once Postgres has answered, or the connection has closed. */
  async send(statement) {
    if (!this.isOpen) return;
    await new Promise((resolve) => {
      this.onReady = resolve;
      this.server.write(statement);
    });
  }

  /** The connection breaks halfway through the next reply. */
  cutNextReply() {
    this.cutsReply = true;
  }

  async reset() {
    this.client.destroy();
    await this.closed;
  }
}

/**
 * A loopback proxy in front of the Postgres at `portOf()`. It hands each statement to `onStatement` instead of sending
 * it, so that the simulation can act between any two statements without knowing what they say.
 */
export async function startProxy(portOf, onStatement) {
  const connections = new Set();
  const server = createServer({ noDelay: true }, (client) => {
    const connection = new ProxiedConnection(client, portOf(), onStatement);
    connections.add(connection);
    connection.closed.then(() => connections.delete(connection));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    port: server.address().port,
    /** The open connections, oldest first. */
    connections: () => [...connections],
    async close() {
      server.close();
      await Promise.all([...connections].map((connection) => connection.reset()));
    },
  };
}
