import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { TableName } from '../replica/definitions.ts';
import { CatalogError, type Reply } from './errors.ts';

/** The server's logins and grants, as far as the catalog needs them. */
export interface CatalogAccess {
  checkPassword(user: string, password: string): Promise<boolean>;
  /** The tables of which the user may read every row and every column. */
  readableTables(user: string): Promise<readonly TableName[] | 'all'>;
}

interface Credentials {
  readonly user: string;
  readonly password: string;
}

const tokenSeconds = 3600;

const tokenExchange = 'urn:ietf:params:oauth:grant-type:token-exchange';

/** Issues and checks bearer tokens. A token holds its user and its expiry, signed with a key that only this process has. */
export class Logins {
  private key = randomBytes(32);

  constructor(
    private readonly access: CatalogAccess,
    private readonly onRefusal: (client: string | undefined) => void,
  ) {}

  revokeTokens(): void {
    this.key = randomBytes(32);
  }

  /**
   * Answers a request for a token, by RFC 6749. Iceberg's Java client renews a token by an exchange. That too needs the
   * password, so that no token outlives its login by being exchanged again and again.
   */
  async grant(form: URLSearchParams, authorization: string | undefined, client: string | undefined): Promise<Reply> {
    const refusal = (status: number, error: string, description: string): Reply => ({
      status,
      body: { error, error_description: description },
    });
    const type = form.get('grant_type');
    if (type !== 'client_credentials' && type !== tokenExchange) {
      return refusal(400, type ? 'unsupported_grant_type' : 'invalid_request', 'Send grant_type=client_credentials.');
    }
    const inForm = { user: form.get('client_id') ?? '', password: form.get('client_secret') ?? '' };
    const credentials = form.has('client_secret') ? inForm : (basicCredentials(authorization) ?? inForm);
    // A reload during the check must end this token too.
    const { key } = this;
    const isValid = await this.check(credentials, client);
    if (!isValid) return refusal(401, 'invalid_client', 'The user or the password is wrong. Give user:password.');
    const claims = Buffer.from(JSON.stringify([credentials.user, Date.now() + tokenSeconds * 1000])).toString('hex');
    const body = {
      access_token: `${claims}-${signatureOf(claims, key)}`,
      token_type: 'bearer',
      expires_in: tokenSeconds,
      issued_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    };
    return { status: 200, body };
  }

  /** Returns the user of a request. It needs no Authorization header if the server lets anyone log in. */
  async userOf(authorization: string | undefined, client: string | undefined): Promise<string> {
    const token = /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
    if (token) return this.bearerOf(token);
    const basic = basicCredentials(authorization);
    const isValid = await (basic ? this.check(basic, client) : this.access.checkPassword('', ''));
    if (isValid) return basic?.user ?? '';
    const message = basic ? 'The user or the password is wrong.' : 'Log in with the credential user:password.';
    throw new CatalogError('NotAuthorizedException', message);
  }

  private async check({ user, password }: Credentials, client: string | undefined): Promise<boolean> {
    const isValid = await this.access.checkPassword(user, password);
    if (!isValid) this.onRefusal(client);
    return isValid;
  }

  private bearerOf(token: string): string {
    const [, claims, signature = ''] = /^([\da-f]+)-([\da-f]{64})$/.exec(token) ?? [];
    if (!claims || !timingSafeEqual(Buffer.from(signature), Buffer.from(signatureOf(claims, this.key)))) {
      const message = 'The token is not from this server, or is from before a restart or a reload. Log in again.';
      throw new CatalogError('NotAuthorizedException', message);
    }
    const [user, expiresAt]: [string, number] = JSON.parse(Buffer.from(claims, 'hex').toString());
    if (Date.now() >= expiresAt)
      throw new CatalogError('NotAuthorizedException', 'The token has expired. Log in again.');
    return user;
  }
}

function signatureOf(claims: string, key: Buffer): string {
  return createHmac('sha256', key).update(claims).digest('hex');
}

function basicCredentials(authorization: string | undefined): Credentials | undefined {
  const encoded = /^Basic +(\S+)$/i.exec(authorization ?? '')?.[1];
  if (!encoded) return undefined;
  const [user = '', ...rest] = Buffer.from(encoded, 'base64').toString().split(':');
  return { user, password: rest.join(':') };
}
