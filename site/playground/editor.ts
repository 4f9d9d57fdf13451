import { closeBrackets, closeBracketsKeymap } from '@codemirror/autocomplete';
import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { bracketMatching, indentOnInput, StreamLanguage, syntaxHighlighting } from '@codemirror/language';
import { setDiagnostics } from '@codemirror/lint';
import type { Extension } from '@codemirror/state';
import { EditorView, highlightActiveLine, keymap, lineNumbers } from '@codemirror/view';
import { highlighter } from './highlighter.js';

export const timedInputLanguage = StreamLanguage.define({
  token(stream) {
    if (stream.sol() && stream.match(/^\s*#.*/)) return 'comment';
    if (stream.sol() && stream.match(/^\s*\[.*/)) return 'keyword';
    if (stream.sol() && stream.match(/^\s*[\d.]+[a-z]+/)) return 'number';
    stream.skipToEnd();
    return null;
  },
  languageData: { commentTokens: { line: '#' } },
});

export class Editor {
  private readonly view: EditorView;

  constructor(parent: HTMLElement, label: string, language: Extension, onEdit: () => void) {
    this.view = new EditorView({
      parent,
      extensions: [
        language,
        lineNumbers(),
        history(),
        indentOnInput(),
        bracketMatching(),
        closeBrackets(),
        highlightActiveLine(),
        syntaxHighlighting(highlighter),
        // Ctrl+Enter is the page's, to run the program.
        keymap.of([
          ...closeBracketsKeymap,
          ...defaultKeymap.filter(({ key }) => key !== 'Mod-Enter'),
          ...historyKeymap,
        ]),
        EditorView.contentAttributes.of({ 'aria-label': label }),
        EditorView.updateListener.of(({ docChanged }) => docChanged && onEdit()),
      ],
    });
  }

  get text(): string {
    return this.view.state.doc.toString();
  }

  set text(insert: string) {
    const { view } = this;
    view.dispatch({
      changes: { from: 0, to: view.state.doc.length, insert },
      selection: { anchor: 0 },
    });
    view.scrollDOM.scrollTo(0, 0);
  }

  /** Underlines a line, or with no error clears the mark. */
  mark(error?: { line: number; message: string }): void {
    const { view } = this;
    if (!error) return view.dispatch(setDiagnostics(view.state, []));
    const { from, to, text } = this.line(error.line);
    const start = from + Math.max(0, text.search(/\S/));
    view.dispatch(setDiagnostics(view.state, [{ from: start, to, severity: 'error', message: error.message }]));
  }

  goTo(line: number): void {
    const { from } = this.line(line);
    this.view.dispatch({ selection: { anchor: from }, effects: EditorView.scrollIntoView(from, { y: 'nearest' }) });
    this.view.focus();
  }

  destroy(): void {
    this.view.destroy();
  }

  private line(number: number) {
    const { doc } = this.view.state;
    return doc.line(Math.max(1, Math.min(number, doc.lines)));
  }
}
