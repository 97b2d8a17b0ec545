/** The HTTP status of each kind of error. Clients go by the status, and some by the name too. */
const statuses = {
  BadRequestException: 400,
  NotAuthorizedException: 401,
  ForbiddenException: 403,
  NotFoundException: 404,
  NoSuchNamespaceException: 404,
  NoSuchTableException: 404,
  InternalServerError: 500,
  ServiceUnavailableException: 503,
};

/** An HTTP status, and the value to send as JSON. */
export interface Reply {
  readonly status: number;
  readonly body?: object;
}

/** An error whose message is meant for the client. */
export class CatalogError extends Error {
  constructor(
    readonly type: keyof typeof statuses,
    message: string,
  ) {
    super(message);
  }

  get reply(): Reply {
    const status = statuses[this.type];
    return { status, body: { error: { message: this.message, type: this.type, code: status } } };
  }
}
