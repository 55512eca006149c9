/** The version of pypyr whose behaviour is followed. */
export const VERSION_LINE = 'pypyr 5.9.1 (orch)';
