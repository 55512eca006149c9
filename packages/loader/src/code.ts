/** The code that a step's module stands on. */
export interface Code {
  /** What a worker loads. For Python, the source itself. */
  entry: string;
  /** Tells versions apart where the name of `entry` does not. */
  revision?: string;
  /** The digest of the module and of each local file that it imports, by absolute path. */
  files: Record<string, string>;
  /** Whether it imports installed packages, which `files` does not list. */
  usesPackages: boolean;
  /** Its exported names, where they can be told without running it. */
  exports: string[] | undefined;
  /** Every file whose change, arrival or loss makes this out of date. Null stands for an absent one. */
  watched: Record<string, string | null>;
  /** It makes do without some absent file, which an earlier step of the run may yet write. */
  provisional?: boolean;
  /** The compiled files, each with its digest. */
  outputs?: Record<string, string>;
  /** Where each path that it relies on really leads: installed files, and the symbolic links on the way to any file. */
  realPaths?: Record<string, string>;
}

export const SCRIPT_FILE = /\.(?:[cm]?[jt]s|[jt]sx)$/;

/** Whether Node can load the file as it is, with no need to compile it or to hash it. */
export function isInstalled(file: string): boolean {
  return file.endsWith('.node') || (file.includes('/node_modules/') && !/\.[cm]?tsx?$/.test(file));
}

/** Compiled modules get their `require` and `import` from the function that a worker keeps under this symbol. */
export const RUNTIME_SYMBOL = 'orch.module';
