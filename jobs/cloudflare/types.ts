/** The producer binding of a queue, such as `env.JOBS`. */
export interface QueueBinding {
  /** Sends one message. */
  send(
    body: unknown,
    options?: { contentType?: "json"; delaySeconds?: number },
  ): Promise<unknown>;
}

/** What the `queue` handler of a Worker receives. */
export interface MessageBatch {
  /** Cloudflare's name of the queue. */
  readonly queue: string;
  /** The messages to acknowledge or retry. */
  readonly messages: readonly {
    readonly id: string;
    readonly body: unknown;
    readonly attempts: number;
    ack(): void;
    retry(options?: { delaySeconds?: number }): void;
  }[];
}
