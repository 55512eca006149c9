// How pipes are known by their names.

export const PIPE_FILE = /\.pipe\.ya?ml$/;
/** What a folder stands for. piperig passes over `.pipe.yml` there, so nothing new may start running. */
export const PIPES_BENEATH = '**/*.pipe.yaml';
