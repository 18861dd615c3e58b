type Settle = (value: unknown) => void;

/**
 * Settles the promise that `run` returned.
 *
 * That promise is the one derived from the task's gate, which saves a waiting
 * task a third promise and its two functions. The gate's callback returns this
 * thenable, and so the engine hands it the means to settle the promise. They
 * may arrive before or after the task ends.
 */
export class Result {
  #resolve: Settle | undefined;
  #reject: Settle | undefined;
  #succeeded: boolean | undefined;
  #value: unknown;

  then(resolve: Settle, reject: Settle): void {
    this.#resolve = resolve;
    this.#reject = reject;
    if (this.#succeeded !== undefined) {
      this.settle(this.#succeeded, this.#value);
    }
  }

  settle(succeeded: boolean, value: unknown): void {
    this.#succeeded = succeeded;
    this.#value = value;
    (succeeded ? this.#resolve : this.#reject)?.(value);
  }
}
