import { copyFrom, element, find } from './dom.js';
import { programLanguage } from './completion.js';
import { Editor, timedInputLanguage } from './editor.js';
import { counted } from './format.js';
import type { Preset } from './presets.js';
import { Results } from './results.js';
import { Sandbox } from './sandbox.js';
import { decodeProgram, encodeProgram } from './share.js';
import type { Failure, Program } from './trace.js';

/** Both are put here by the build. */
declare const PRESETS: (Preset & Program)[];
declare const EXPORTS: { name: string; summary: string }[];

const FROM_LINK = 'This program came from a link, and has not run. Read it, then press Run.';

/** Works on the markup of playground.html, until `signal` says that the reader has left the page. */
export function startPlayground(signal: AbortSignal): void {
  const page = find('#ui-playground');
  const menu = find<HTMLSelectElement>('#ui-presets');
  const sandbox = new Sandbox();
  const results = new Results(({ editor, line }) => editors[editor].goTo(line));
  const edited = () => page.dataset.state === 'done' && setState('edited', 'Edited since the last run');
  const editors = {
    code: new Editor(find('#ui-code'), 'Program', programLanguage(EXPORTS), edited),
    input: new Editor(find('#ui-input'), 'Input', timedInputLanguage, edited),
  };

  const current = (): Program => ({ code: editors.code.text, input: editors.input.text });
  const same = (a: Program, b: Program) => a.code === b.code && a.input === b.input;

  function setState(state: 'waiting' | 'running' | 'done' | 'edited', status: string): void {
    page.dataset.state = state;
    find('#ui-status').textContent = status;
    find('#ui-run span').textContent = state === 'running' ? 'Stop' : 'Run';
  }

  function markFailure(failure?: Failure): void {
    for (const [name, editor] of Object.entries(editors))
      editor.mark(failure?.where?.editor === name ? { line: failure.where.line, message: failure.message } : undefined);
  }

  function showPreset(preset: Preset | undefined): void {
    menu.value = preset?.id ?? '';
    find('#ui-about').textContent = preset?.about ?? '';
  }

  async function run(): Promise<void> {
    const program = current();
    setState('running', 'Running…');
    const trace = await sandbox.run(program);
    if (!trace) return;
    results.show(trace);
    const ticks = Math.max(0, ...trace.stages.map(({ batches }) => batches.length));
    const size = `${counted(trace.stages.length, 'stage')}, ${counted(ticks, 'batch', 'batches')}`;
    setState('done', trace.failure ? 'Failed' : size);
    if (same(program, current())) markFailure(trace.failure);
    else edited();
  }

  function stop(): void {
    sandbox.cancel();
    results.clear('The program was stopped.');
    setState('waiting', 'Stopped');
  }

  /** Puts the program in the address, so that it can be shared and survives a reload. */
  async function saveToAddress(): Promise<void> {
    const program = current();
    const preset = PRESETS.find((preset) => same(preset, program));
    showPreset(preset);
    history.replaceState({}, '', preset ? `#preset=${preset.id}` : `#program=${await encodeProgram(program)}`);
  }

  function runAndSave(): void {
    // A program too large for a link is too large to run, and the run says so.
    saveToAddress().catch(() => {});
    // On a narrow screen the results are below the editors.
    void run().then(() => matchMedia('(width < 860px)').matches && page.querySelector('.results')!.scrollIntoView());
  }

  /** A preset is part of the site, and runs at once. A program from a link never does. */
  async function openAddress(): Promise<void> {
    const { hash } = location;
    const address = new URLSearchParams(hash.slice(1));
    const link = address.get('program');
    // Any other fragment is a heading of the text below.
    if (link === null && !address.has('preset') && page.dataset.state) return;

    sandbox.cancel();
    markFailure();
    setState('waiting', '');
    const preset = link === null ? (PRESETS.find(({ id }) => id === address.get('preset')) ?? PRESETS[0]) : undefined;
    showPreset(preset);
    try {
      const program = preset ?? (await decodeProgram(link!));
      if (location.hash !== hash) return;
      editors.code.text = program.code;
      editors.input.text = program.input;
    } catch (error) {
      return results.clear('', { failure: { message: (error as Error).message } });
    }
    if (preset) return run();
    results.clear('Its stages will be drawn here.', { notices: [FROM_LINK] });
  }

  menu.append(...PRESETS.map(({ id, title }) => element('option', { value: id }, title)));
  menu.addEventListener('change', () => {
    history.pushState({}, '', `#preset=${menu.value}`);
    void openAddress();
  });
  find('#ui-run').addEventListener('click', () => (page.dataset.state === 'running' ? stop() : runAndSave()));
  find('#ui-share').addEventListener('click', () =>
    saveToAddress().then(
      () => copyFrom(find('#ui-share'), location.href, 'Copy the address'),
      (error: Error) => results.clear('', { failure: { message: error.message } }),
    ),
  );
  find('#ui-help').addEventListener('click', () => find('#ui-manual').scrollIntoView({ behavior: 'smooth' }));
  addEventListener(
    'keydown',
    (event) => {
      if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      runAndSave();
    },
    { signal },
  );
  addEventListener('hashchange', () => void openAddress(), { signal });
  signal.addEventListener('abort', () => {
    sandbox.cancel();
    for (const editor of Object.values(editors)) editor.destroy();
  });
  void openAddress();
}
