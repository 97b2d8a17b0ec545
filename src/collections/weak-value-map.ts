/** A map that forgets a value once nothing else refers to it. */
export class WeakValueMap<Key, Value extends object> {
  private readonly references = new Map<Key, WeakRef<Value>>();
  private readonly collected = new FinalizationRegistry<Key>((key) => {
    if (!this.get(key)) this.references.delete(key);
  });

  get(key: Key): Value | undefined {
    return this.references.get(key)?.deref();
  }

  set(key: Key, value: Value): void {
    this.references.set(key, new WeakRef(value));
    this.collected.register(value, key);
  }
}
