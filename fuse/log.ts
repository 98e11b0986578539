export interface Log {
  warn(message: string): void;
  error(message: string): void;
}
