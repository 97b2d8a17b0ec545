declare module 'pgpass' {
  namespace pgpass {
    interface Target {
      readonly host: string;
      readonly port: number;
      readonly user: string;
      readonly database: string;
    }
  }
  function pgpass(target: pgpass.Target, found: (password?: string) => void): void;
  export = pgpass;
}
