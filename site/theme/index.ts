/// <reference types="vite/client" />
import { withBase, type Theme } from 'vitepress';
import DefaultTheme from 'vitepress/theme-without-fonts';
import { defineComponent, onMounted, onUnmounted } from 'vue';
import type * as Main from '../playground/main.js';
import '../playground/playground.css';
import './theme.css';

/** Brings the playground's markup to life while its page is shown. Other pages never load its script. */
const Playground = defineComponent(() => {
  const left = new AbortController();
  onMounted(async () => {
    const { startPlayground } = (await import(/* @vite-ignore */ withBase('/playground.js'))) as typeof Main;
    if (!left.signal.aborted) startPlayground(left.signal);
  });
  onUnmounted(() => left.abort());
  return () => null;
});

export default {
  extends: DefaultTheme,
  enhanceApp: ({ app }) => void app.component('Playground', Playground),
} satisfies Theme;
